package workspace

import (
	"io/fs"
	"os"
)

func readDir(folder *os.File) ([]fs.DirEntry, error) { return folder.ReadDir(-1) }
