package workspace

import "os"

func openForListing(folder *os.Root) (*os.File, error) { return folder.Open(".") }
