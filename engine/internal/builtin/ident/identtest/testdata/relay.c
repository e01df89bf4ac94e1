/* Preloaded into one of Debian's helpers, this hands each ioctl to the test at descriptor 3. */
#include <errno.h>
#include <scsi/sg.h>
#include <stdint.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

int ioctl(int fd, unsigned long request, void *arg) {
	struct { uint32_t request, arg; unsigned char command[16]; } question = {request, (uintptr_t)arg};
	struct { int32_t result, size; unsigned char sense[32]; } answer;
	sg_io_hdr_t *scsi = request == SG_IO ? arg : NULL;

	if (scsi && scsi->interface_id != 'S') {
		errno = EINVAL;
		return -1;
	}
	if (scsi) {
		memcpy(question.command, scsi->cmdp, scsi->cmd_len);
		question.arg = scsi->dxfer_len;
	}
	if (write(3, &question, sizeof question) != sizeof question ||
	    recv(3, &answer, sizeof answer, MSG_WAITALL) != sizeof answer)
		_exit(99);
	if (answer.size > 0 && recv(3, scsi ? scsi->dxferp : arg, answer.size, MSG_WAITALL) != answer.size)
		_exit(99);
	if (scsi && answer.sense[0]) {
		scsi->sb_len_wr = scsi->mx_sb_len < sizeof answer.sense ? scsi->mx_sb_len : sizeof answer.sense;
		memcpy(scsi->sbp, answer.sense, scsi->sb_len_wr);
		scsi->status = 2;
		scsi->masked_status = 1;
		scsi->driver_status = 8;
		scsi->info = SG_INFO_CHECK;
	}
	if (answer.result < 0) {
		errno = -answer.result;
		return -1;
	}
	return answer.result;
}
