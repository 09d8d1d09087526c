package files

import "io/fs"

// hasOtherNames cannot tell, since a Windows FileInfo has no count of links.
func hasOtherNames(fs.FileInfo) bool { return false }
