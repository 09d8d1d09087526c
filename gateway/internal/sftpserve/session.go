// Package sftpserve serves SFTP version 3, with OpenSSH's extensions, by calling a
// node's file operations.
//
// One goroutine reads requests and another answers them, in order. Reads and writes
// are passed to the node as they come, so that many are on their way at once. Any
// other request runs alone.
package sftpserve

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"runtime"
	"slices"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// maxPending is how many reads and writes may await their answers. It is what
// OpenSSH sends ahead, and it bounds the data that waits for a slow client.
const maxPending = 64

type session struct {
	client *client.Client
	node   string
	warn   func(error)
	// root is the path that the client knows the worker's root by.
	root string
	// rootHidden is why that is not the real path, or nil if it is.
	rootHidden error

	pending chan pending
	// The reader owns these. It lends them to a request that runs alone.
	handles map[string]handle
	opened  int
	// The answering goroutine owns these.
	warned map[string]bool
	data   reply
}

// An answer waits for the outcome of one request. Nothing and no error is the status OK.
type answer func() (reply, error)

type pending struct {
	number uint32
	answer answer
	sent   chan struct{} // nil unless the reader waits for this one
}

func done(err error) answer { return func() (reply, error) { return nil, err } }

// Serve serves one client until its input ends. warn is given failures whose cause
// the client may not show.
func Serve(ctx context.Context, c *client.Client, node string, stream io.ReadWriter, warn func(error)) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel() // which closes the files that the client has left open
	s := &session{
		client: c, node: node, warn: warn,
		pending: make(chan pending, maxPending), handles: map[string]handle{}, warned: map[string]bool{},
	}
	if err := s.findRoot(ctx); err != nil {
		return err
	}
	in := bufio.NewReader(stream)
	if err := greet(in, stream); err != nil {
		return err
	}
	answered := make(chan struct{})
	go func() {
		defer close(answered)
		s.answerAll(stream)
	}()
	err := s.readAll(ctx, in)
	close(s.pending)
	<-answered
	for _, h := range s.handles {
		h.abandon(ctx)
		err = cmp.Or(err, lostWith(h))
	}
	return err
}

func greet(in io.Reader, out io.Writer) error {
	kind, _, err := readPacket(in, new([]byte))
	if err != nil {
		return err
	}
	if kind != typeInit {
		return errors.New("this is not SFTP: the first packet must give the version")
	}
	version := newReply(typeVersion)
	for _, name := range slices.Sorted(maps.Keys(extensions)) {
		version = version.string(name).string(extensions[name].version)
	}
	_, err = out.Write(version.numbered(protocolVersion))
	return err
}

func (s *session) readAll(ctx context.Context, in io.Reader) error {
	var buffer []byte
	for {
		kind, body, err := readPacket(in, &buffer)
		if errors.Is(err, io.EOF) {
			return nil
		}
		// A client that has gone may have left megabytes of requests, which could only fail.
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		next, alone := pending{number: body.uint32()}, true
		switch kind {
		case typeRead:
			next.answer, alone = s.read(ctx, body)
		case typeWrite:
			next.answer, alone = s.write(ctx, body)
		default:
			next.answer = s.parse(ctx, kind, body)
		}
		if body.short {
			return errShortPacket
		}
		if alone {
			next.sent = make(chan struct{})
		}
		s.pending <- next
		if alone {
			<-next.sent
			runtime.Gosched() // some need no call, and a flood of those would keep the core
		}
	}
}

// answerAll goes on after a write has failed, so that the reader never waits in vain.
func (s *session) answerAll(out io.Writer) {
	for next := range s.pending {
		packet, err := next.answer()
		if err != nil || packet == nil {
			packet = s.status(err)
		}
		_, _ = out.Write(packet.numbered(next.number))
		if next.sent != nil {
			close(next.sent)
		}
	}
}

// parse reads a request that runs alone. It does nothing until its answer is asked for.
func (s *session) parse(ctx context.Context, kind byte, f *fields) answer {
	switch kind {
	case typeExtended:
		return s.parseExtended(ctx, f)
	case typeOpen:
		name, flags, wanted := f.string(), f.uint32(), f.attributes()
		return func() (reply, error) { return s.open(ctx, name, flags, wanted) }
	case typeSetstat:
		name, wanted := f.string(), f.attributes()
		return func() (reply, error) { return nil, s.setAttributes(ctx, name, wanted) }
	case typeFsetstat:
		id, wanted := f.string(), f.attributes()
		return func() (reply, error) { return nil, s.setOnHandle(ctx, id, wanted) }
	case typeMkdir:
		name, wanted := f.string(), f.attributes()
		return func() (reply, error) { return nil, s.mkdir(ctx, name, wanted) }
	case typeRename:
		return ofTwo((*session).renameIfAbsent)(ctx, s, f)
	case typeSymlink:
		return ofTwo((*session).symlink)(ctx, s, f)
	}
	if request, known := requestsOfOne[kind]; known {
		return ofOne(request)(ctx, s, f)
	}
	return done(unsupported("SFTP packets of the type %d are not supported", kind))
}

// requestsOfOne have a path or a handle, and nothing else.
var requestsOfOne = map[byte]func(*session, context.Context, string) (reply, error){
	typeClose:    (*session).close,
	typeLstat:    (*session).lstat,
	typeFstat:    (*session).fstat,
	typeStat:     (*session).stat,
	typeOpendir:  (*session).openFolder,
	typeReaddir:  (*session).readFolder,
	typeRemove:   (*session).removeFile,
	typeRmdir:    (*session).removeFolder,
	typeRealpath: (*session).realPath,
	typeReadlink: (*session).readLink,
}

type parser func(context.Context, *session, *fields) answer

// ofOne returns the parser of a request that is one string.
func ofOne(request func(*session, context.Context, string) (reply, error)) parser {
	return func(ctx context.Context, s *session, f *fields) answer {
		only := f.string()
		return func() (reply, error) { return request(s, ctx, only) }
	}
}

// ofTwo returns the parser of a request that is two paths.
func ofTwo(request func(*session, context.Context, string, string) error) parser {
	return func(ctx context.Context, s *session, f *fields) answer {
		first, second := f.string(), f.string()
		return func() (reply, error) { return nil, request(s, ctx, first, second) }
	}
}

// call calls one of the node's operations.
func call[Out any](ctx context.Context, s *session, op string, input any) (Out, error) {
	output, err := client.Call[Out](ctx, s.client, "/"+s.node+op, input)
	return output, s.explainMissing(op, err)
}

// explainMissing says why a node may lack an operation.
func (s *session) explainMissing(op string, err error) error {
	switch {
	case callproto.CodeOf(err) != callproto.CodeNotFound:
		return err
	case op == api.OpSetAttributes || op == api.OpLink || op == api.OpVolume:
		return s.needsNewer(op)
	}
	return callproto.Errorf(callproto.CodeForbidden, "%s does not offer %s: its worker runs with --read-only, or has no files", s.node, op)
}
