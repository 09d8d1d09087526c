package workspace

import "os"

func openForListing(folder Tree) (*os.File, error) { return folder.OpenFile(".", os.O_RDONLY, 0) }
