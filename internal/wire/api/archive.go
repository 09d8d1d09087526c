package api

// The operations that carry whole trees, in the format of package archive. Both are
// duplex, so an older head, which would not apply the rules that deny their twins,
// is never offered them.
const (
	OpPack   = "/fs/pack"   // PackInput, stream of PackItem -> stream of bytes
	OpUnpack = "/fs/unpack" // UnpackInput, stream of bytes -> stream of UnpackItem
)

// PackInput is the input of [OpPack].
type PackInput struct {
	Exclude  []string `json:"exclude,omitzero" jsonschema:"Globs for what to leave out of each tree."`
	ListOnly bool     `json:"listOnly,omitzero" jsonschema:"Send the entries without the files' content."`
}

// PackItem asks [OpPack] for one tree.
type PackItem struct {
	Path string   `json:"path" jsonschema:"A file or folder, relative to the worker's root."`
	Only []string `json:"only,omitzero" jsonschema:"Send just these entries of the folder, and the folders above them."`
}

// Keep says what a copy takes from its source, beside the content.
type Keep struct {
	Modes bool `json:"modes,omitzero" jsonschema:"Set the permission bits of what exists already too."`
	Times bool `json:"times,omitzero" jsonschema:"Set the modification times of files and folders."`
}

// UnpackInput is the input of [OpUnpack].
type UnpackInput struct {
	Path string `json:"path" jsonschema:"Where the archive's trees go, relative to the worker's root. Their own paths are added to it."`
	Keep
}

// UnpackItem is an answer of [OpUnpack]. Exactly one field is set.
type UnpackItem struct {
	RealPath string   `json:"realPath,omitzero" jsonschema:"First item: where path is for a shell on that machine."`
	Trees    []string `json:"trees,omitzero" jsonschema:"The paths of the archive's trees so far, for the audit log: after the first, and at the end if there were more."`
	Files    int      `json:"files,omitzero" jsonschema:"So many more files are in their place."`
	Failure  *Failure `json:"failure,omitzero" jsonschema:"An entry that was not copied. The rest still are."`
}

// Failure says why an entry of a tree was not copied.
type Failure struct {
	Tree    int    `json:"tree,omitzero" jsonschema:"Which tree of the archive, counted from 0."`
	Path    string `json:"path" jsonschema:"The entry, relative to its tree."`
	Code    string `json:"code"`
	Message string `json:"message"`
}
