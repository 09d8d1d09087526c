package api

import "time"

// ChunkSize is the size of a download's chunks, and a good one for uploads.
const ChunkSize = 256 << 10

// DownloadInput is the input of [OpDownload].
type DownloadInput struct {
	Path string `json:"path" jsonschema:"The file, relative to the worker's root."`
}

// DownloadItem is an item of [OpDownload]. Exactly one field is set: File in
// the first item, SHA256 in the last and Data in all others.
type DownloadItem struct {
	File   *Entry `json:"file,omitzero" jsonschema:"First item: the file's size, mode and time."`
	Data   []byte `json:"data,omitzero" jsonschema:"The next chunk, in base64."`
	SHA256 string `json:"sha256,omitzero" jsonschema:"Last item: the hash of all chunks (hex)."`
}

// UploadBeginInput is the input of [OpUploadBegin].
type UploadBeginInput struct {
	Path     string    `json:"path" jsonschema:"The file, relative to the worker's root. Missing folders are made."`
	Modified time.Time `json:"modified,omitzero" jsonschema:"The modification time to give it. Default: now."`
	WriteOptions
}

// Upload names an upload in progress.
type Upload struct {
	ID string `json:"id" jsonschema:"The id from /fs/uploadBegin."`
}

// UploadWriteInput is the input of [OpUploadWrite]. Writes may overlap in time
// and arrive in any order.
type UploadWriteInput struct {
	ID     string `json:"id" jsonschema:"The id from /fs/uploadBegin."`
	Offset int64  `json:"offset" jsonschema:"Where in the file this chunk belongs."`
	Data   []byte `json:"data" jsonschema:"The chunk, in base64. 256 KiB is a good size."`
}

// UploadCommitInput is the input of [OpUploadCommit].
type UploadCommitInput struct {
	ID     string `json:"id" jsonschema:"The id from /fs/uploadBegin."`
	SHA256 string `json:"sha256" jsonschema:"The hash of the whole file (hex)."`
}
