package node

// RemoveLink removes a link without regard to claims. One that cannot be removed stays.
func (d *Directory) RemoveLink(link string) { _ = d.unlink(link) }
