package files

import (
	"bytes"
	"context"
	"io"
	"unicode/utf8"

	"golang.org/x/text/transform"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/charset"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

// maxEdit bounds a file before and after an edit, which holds it in memory.
const maxEdit = 64 << 20

// Edit handles [api.OpEdit].
func (s *Service) Edit(ctx context.Context, in api.EditInput) (api.EditOutput, error) {
	if in.OldText == "" {
		return api.EditOutput{}, workspace.Invalid("oldText is empty: quote the text to replace, or use /fs/writeFile").WithField("/oldText")
	}
	size, err := s.sizeOf(ctx, in.Path)
	if err != nil {
		return api.EditOutput{}, err
	}
	// All is asked for at once: waiting for more with the folder locked could deadlock.
	if _, err := await(ctx, editMemory(size, in), false); err != nil {
		return api.EditOutput{}, err
	}
	t, name, err := s.resolve(in.Path, toTarget)
	if err != nil {
		return api.EditOutput{}, err
	}
	unlock, err := t.lock(ctx, name)
	if err != nil {
		return api.EditOutput{}, err
	}
	defer unlock()
	out, err := t.editLocked(ctx, name, in)
	return out, workspace.Explain(name, err)
}

// editMemory bounds what an edit of a file of that size holds at once: the file, a
// form to search in, and the result.
func editMemory(size int64, in api.EditInput) int {
	if size > maxEdit {
		return 0
	}
	text := size * 3 / 2 // as UTF-8, if the file is UTF-16
	if in.Charset != "" {
		text = size * maxDecodedByte
	}
	replacements := int64(1)
	if in.All {
		replacements = text / int64(len(in.OldText))
	}
	result := text + replacements*int64(max(len(in.NewText)-len(in.OldText), 0))
	return int(2*min(text, maxEdit)+min(result, maxEdit)) + len(in.OldText) + len(in.NewText)
}

func (t tree) editLocked(ctx context.Context, name string, in api.EditInput) (api.EditOutput, error) {
	before, err := t.readForEdit(name)
	if err != nil {
		return api.EditOutput{}, err
	}
	hash := hashBytes(before)
	if in.IfSHA256 != "" {
		if err := checkHash(name, hash, in.IfSHA256); err != nil {
			return api.EditOutput{}, err
		}
	}
	after, count, err := editBytes(before, in)
	if err != nil {
		return api.EditOutput{}, err
	}
	// The condition catches programs that take no lock, such as an editor.
	d, err := t.newDraft(name, api.WriteOptions{IfSHA256: api.Hash(hash)})
	if err != nil {
		return api.EditOutput{}, err
	}
	defer d.Discard()
	if _, err := d.Write(after); err != nil {
		return api.EditOutput{}, err
	}
	if err := d.Sync(); err != nil {
		return api.EditOutput{}, err
	}
	written := api.Written{Size: int64(len(after)), SHA256: hashBytes(after), RealPath: t.realPath(in.Path, name)}
	err = d.publishLocked(ctx)
	written.InPlace = d.InPlace
	return api.EditOutput{Replacements: count, Written: written}, err
}

func (t tree) readForEdit(name string) ([]byte, error) {
	file, info, err := t.root.OpenRegular(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if info.Size() <= maxEdit {
		if data, err := readAll(file, info.Size(), maxEdit+1); len(data) <= maxEdit {
			return data, err
		}
	}
	return nil, callproto.Errorf(api.CodeFileTooLarge, "%q is over the %d MiB that an edit handles: upload it anew", name, maxEdit>>20)
}

// editBytes applies an edit in the file's own character set.
func editBytes(data []byte, in api.EditInput) (edited []byte, count int, err error) {
	found, err := charset.Find(in.Charset, data)
	if err != nil {
		return nil, 0, err
	}
	if found == nil {
		if guess := charset.Unmarked(data); guess != "" && in.Charset == "" {
			return nil, 0, callproto.Errorf(api.CodeEncoding,
				"the file looks like UTF-16 with no byte-order mark: set charset to %s, or to utf-8 to edit its bytes", guess).WithField("/charset")
		}
		if text := in.OldText + in.NewText; in.Charset == "" && utf8.RuneCountInString(text) != len(text) && !utf8.Valid(data) {
			return nil, 0, callproto.Errorf(api.CodeEncoding,
				"the file is not UTF-8 and the edit is not ASCII: name the file's charset, such as latin1 or windows-1252").WithField("/charset")
		}
		return splice(data, in)
	}
	// Only a conversion that loses nothing leaves every other byte alone.
	invalid := callproto.Errorf(api.CodeEncoding, "the file is not valid %s: name its real charset", found.Name)
	text, err := convert(found.NewDecoder(), data, invalid)
	if err != nil {
		return nil, 0, err
	}
	again, err := convert(found.NewEncoder(), text, invalid)
	if err != nil || !bytes.Equal(again, data) {
		return nil, 0, invalid
	}
	if text, count, err = splice(text, in); err != nil {
		return nil, 0, err
	}
	edited, err = convert(found.NewEncoder(), text, callproto.Errorf(api.CodeEncoding, "newText has a character that %s cannot hold", found.Name))
	return edited, count, err
}

// convert measures its result first, so that it takes no more memory than that. It
// returns invalid for data that cannot be converted.
func convert(conversion transform.Transformer, data []byte, invalid error) ([]byte, error) {
	size, err := io.Copy(io.Discard, io.LimitReader(transform.NewReader(bytes.NewReader(data), conversion), maxEdit+1))
	if err != nil {
		return nil, invalid
	}
	if size > maxEdit {
		return nil, callproto.Errorf(api.CodeFileTooLarge, "converted, the text is over the %d MiB that an edit handles: upload it anew", maxEdit>>20)
	}
	return readAll(transform.NewReader(bytes.NewReader(data), conversion), size, size)
}
