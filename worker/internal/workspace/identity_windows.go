package workspace

import "io/fs"

// IdentityOf returns the zero identity, since Windows gives none with a file's description.
func IdentityOf(fs.FileInfo) Identity { return Identity{} }
