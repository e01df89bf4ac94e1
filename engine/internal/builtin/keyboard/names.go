package keyboard

import (
	"strconv"
	"strings"
)

// keyCode returns the code for a key's name in either case, with or without "key_", or for a number.
// A single digit is the key of that name.
func keyCode(name string) (uint32, bool) {
	bare := strings.TrimPrefix(strings.ToLower(name), "key_")
	code, start := uint64(0), 0
	for end := range len(keyNames) {
		c := keyNames[end]
		if c != ' ' && c != '\n' && c != '=' {
			continue
		}
		switch word := keyNames[start:end]; {
		case word[0] == '@':
			code, _ = strconv.ParseUint(word[1:], 16, 32)
		case word == bare:
			return uint32(code), true
		case c != '=':
			code++
		}
		start = end + 1
	}
	code, err := strconv.ParseUint(name, 0, 32)
	return uint32(code), err == nil
}

// keyNames has the KEY_ and BTN_ constants of linux/input-event-codes.h in the order of their codes.
// "@" gives the code of the next name in hexadecimal, and "=" joins the names of one code.
const keyNames = `@0 reserved esc 1 2 3 4 5 6 7 8 9 0 minus equal backspace tab q w e r t y u i o p leftbrace rightbrace enter
leftctrl a s d f g h j k l semicolon apostrophe grave leftshift backslash z x c v b n m comma dot slash rightshift
kpasterisk leftalt space capslock f1 f2 f3 f4 f5 f6 f7 f8 f9 f10 numlock scrolllock kp7 kp8 kp9 kpminus kp4 kp5 kp6
kpplus kp1 kp2 kp3 kp0 kpdot
@55 zenkakuhankaku 102nd f11 f12 ro katakana hiragana henkan katakanahiragana muhenkan kpjpcomma kpenter rightctrl
kpslash sysrq rightalt linefeed home up pageup left right end down pagedown insert delete macro mute volumedown
volumeup power kpequal kpplusminus pause scale kpcomma hangeul=hanguel hanja yen leftmeta rightmeta compose stop
again props undo front copy open paste find cut help menu calc setup sleep wakeup file sendfile deletefile xfer
prog1 prog2 www msdos coffee=screenlock rotate_display=direction cyclewindows mail bookmarks computer back forward
closecd ejectcd ejectclosecd nextsong playpause previoussong stopcd record rewind phone iso config homepage refresh
exit move edit scrollup scrolldown kpleftparen kprightparen new redo f13 f14 f15 f16 f17 f18 f19 f20 f21 f22 f23 f24
@c8 playcd pausecd prog3 prog4 all_applications=dashboard suspend close play fastforward bassboost print hp camera
sound question email chat search connect finance sport shop alterase cancel brightnessdown brightnessup media
switchvideomode kbdillumtoggle kbdillumdown kbdillumup send reply forwardmail save documents battery bluetooth wlan
uwb unknown video_next video_prev brightness_cycle brightness_auto=brightness_zero display_off wwan=wimax rfkill
micmute
@100 btn_misc=btn_0 btn_1 btn_2 btn_3 btn_4 btn_5 btn_6 btn_7 btn_8 btn_9
@110 btn_mouse=btn_left btn_right btn_middle btn_side btn_extra btn_forward btn_back btn_task
@120 btn_joystick=btn_trigger btn_thumb btn_thumb2 btn_top btn_top2 btn_pinkie btn_base btn_base2 btn_base3
btn_base4 btn_base5 btn_base6
@12f btn_dead btn_gamepad=btn_south=btn_a btn_east=btn_b btn_c btn_north=btn_x btn_west=btn_y btn_z btn_tl btn_tr
btn_tl2 btn_tr2 btn_select btn_start btn_mode btn_thumbl btn_thumbr
@140 btn_digi=btn_tool_pen btn_tool_rubber btn_tool_brush btn_tool_pencil btn_tool_airbrush btn_tool_finger
btn_tool_mouse btn_tool_lens btn_tool_quinttap btn_stylus3 btn_touch btn_stylus btn_stylus2 btn_tool_doubletap
btn_tool_tripletap btn_tool_quadtap btn_wheel=btn_gear_down btn_gear_up
@160 ok select goto clear power2 option info time vendor archive program channel favorites epg pvr mhp language
title subtitle angle full_screen=zoom mode keyboard aspect_ratio=screen pc tv tv2 vcr vcr2 sat sat2 cd tape radio
tuner player text dvd aux mp3 audio video directory list memo calendar red green yellow blue channelup channeldown
first last ab next restart slow shuffle break previous digits teen twen videophone games zoomin zoomout zoomreset
wordprocessor editor spreadsheet graphicseditor presentation database news voicemail addressbook messenger
displaytoggle=brightness_toggle spellcheck logoff dollar euro frameback frameforward context_menu media_repeat
10channelsup 10channelsdown images
@1bc notification_center pickup_phone hangup_phone link_phone del_eol del_eos ins_line del_line
@1d0 fn fn_esc fn_f1 fn_f2 fn_f3 fn_f4 fn_f5 fn_f6 fn_f7 fn_f8 fn_f9 fn_f10 fn_f11 fn_f12 fn_1 fn_2 fn_d fn_e fn_f
fn_s fn_b fn_right_shift
@1f1 brl_dot1 brl_dot2 brl_dot3 brl_dot4 brl_dot5 brl_dot6 brl_dot7 brl_dot8 brl_dot9 brl_dot10
@200 numeric_0 numeric_1 numeric_2 numeric_3 numeric_4 numeric_5 numeric_6 numeric_7 numeric_8 numeric_9
numeric_star numeric_pound numeric_a numeric_b numeric_c numeric_d camera_focus wps_button touchpad_toggle
touchpad_on touchpad_off camera_zoomin camera_zoomout camera_up camera_down camera_left camera_right attendant_on
attendant_off attendant_toggle lights_toggle
@220 btn_dpad_up btn_dpad_down btn_dpad_left btn_dpad_right btn_gripl btn_gripr btn_gripl2 btn_gripr2
@230 als_toggle rotate_lock_toggle refresh_rate_toggle
@240 buttonconfig taskmanager journal controlpanel appselect screensaver voicecommand assistant kbd_layout_next
emoji_picker dictate camera_access_enable camera_access_disable camera_access_toggle accessibility do_not_disturb
brightness_min brightness_max eprivacy_screen_on eprivacy_screen_off action_on_selection contextual_insert
contextual_query
@260 kbdinputassist_prev kbdinputassist_next kbdinputassist_prevgroup kbdinputassist_nextgroup kbdinputassist_accept
kbdinputassist_cancel right_up right_down left_up left_down root_menu media_top_menu numeric_11 numeric_12
audio_desc 3d_mode next_favorite stop_record pause_record vod unmute fastreverse slowreverse data onscreen_keyboard
privacy_screen_toggle selective_screenshot next_element previous_element autopilot_engage_toggle mark_waypoint sos
nav_chart fishing_chart single_range_radar dual_range_radar radar_overlay traditional_sonar clearvu_sonar
sidevu_sonar nav_info brightness_menu
@290 macro1 macro2 macro3 macro4 macro5 macro6 macro7 macro8 macro9 macro10 macro11 macro12 macro13 macro14 macro15
macro16 macro17 macro18 macro19 macro20 macro21 macro22 macro23 macro24 macro25 macro26 macro27 macro28 macro29
macro30
@2b0 macro_record_start macro_record_stop macro_preset_cycle macro_preset1 macro_preset2 macro_preset3
@2b8 kbd_lcd_menu1 kbd_lcd_menu2 kbd_lcd_menu3 kbd_lcd_menu4 kbd_lcd_menu5 performance
@2c0 btn_trigger_happy=btn_trigger_happy1 btn_trigger_happy2 btn_trigger_happy3 btn_trigger_happy4
btn_trigger_happy5 btn_trigger_happy6 btn_trigger_happy7 btn_trigger_happy8 btn_trigger_happy9 btn_trigger_happy10
btn_trigger_happy11 btn_trigger_happy12 btn_trigger_happy13 btn_trigger_happy14 btn_trigger_happy15
btn_trigger_happy16 btn_trigger_happy17 btn_trigger_happy18 btn_trigger_happy19 btn_trigger_happy20
btn_trigger_happy21 btn_trigger_happy22 btn_trigger_happy23 btn_trigger_happy24 btn_trigger_happy25
btn_trigger_happy26 btn_trigger_happy27 btn_trigger_happy28 btn_trigger_happy29 btn_trigger_happy30
btn_trigger_happy31 btn_trigger_happy32 btn_trigger_happy33 btn_trigger_happy34 btn_trigger_happy35
btn_trigger_happy36 btn_trigger_happy37 btn_trigger_happy38 btn_trigger_happy39 btn_trigger_happy40
`
