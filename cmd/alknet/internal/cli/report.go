package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/transport"
)

const (
	exitFailed = 1
	exitUsage  = 2
)

// exitCode ends the command with that code. Whatever there was to say is said.
type exitCode int

func (e exitCode) Error() string { return fmt.Sprintf("exit code %d", int(e)) }

// usageError is a mistake on the command line, found before any call was made.
type usageError struct{ error }

func usagef(format string, arguments ...any) error {
	return usageError{fmt.Errorf(format, arguments...)}
}

// asUsage drops the code from an error that no head has sent.
func asUsage(err error) error { return usagef("%s", describe(err).Message) }

// hintedError is a failure with a way to mend it.
type hintedError struct {
	error
	hint string
}

func (e hintedError) Unwrap() error { return e.error }

func withHint(err error, format string, arguments ...any) error {
	return hintedError{err, fmt.Sprintf(format, arguments...)}
}

// report prints err and returns the exit code that goes with it.
func (a *app) report(command *cobra.Command, err error) int {
	if err == nil {
		return 0
	}
	if code, ok := errors.AsType[exitCode](err); ok {
		return int(code)
	}
	if usage, ok := errors.AsType[usageError](err); ok {
		// Cobra lays its suggestions out over several lines.
		message, similar, suggested := strings.Cut(usage.Error(), "\n\nDid you mean this?")
		if strings.Contains(message, "alk_") { // a URL in the wrong place
			message = transport.Redact(message)
		}
		if suggested {
			message += "\nDid you mean " + strings.Join(strings.Fields(similar), " or ") + "?"
		}
		a.printError(withHint(errors.New(message), "See '%s --help'.", command.CommandPath()))
		return exitUsage
	}
	a.printError(err)
	return exitFailed
}

// failure is an error as --json prints it. A local one has no code.
type failure struct {
	Code      callproto.Code  `json:"code,omitzero"`
	Message   string          `json:"message"`
	Retryable bool            `json:"retryable"`
	Details   json.RawMessage `json:"details,omitzero"`
	Hint      string          `json:"hint,omitzero"`
}

func describe(err error) failure {
	described := failure{Message: err.Error()}
	if remote, ok := errors.AsType[*callproto.Error](err); ok {
		described.Code, described.Retryable = remote.Code, remote.Retryable
		described.Message = strings.Replace(err.Error(), remote.Error(), remote.Message, 1)
		described.Hint = remedies[remote.Code]
		if remote.Code == callproto.CodeOverloaded && remote.Retryable {
			described.Hint = "Try again in a moment."
		}
		if len(remote.Details) > 0 && string(remote.Details) != "null" {
			described.Details = remote.Details
		}
	}
	if hinted, ok := errors.AsType[hintedError](err); ok {
		described.Hint = hinted.hint
	}
	return described
}

// addsDetails is false where the details only repeat the message, or point to a
// field, for programs.
func (f failure) addsDetails() bool {
	var texts map[string]string
	if json.Unmarshal(f.Details, &texts) != nil {
		return f.Details != nil
	}
	for key, text := range texts {
		if key != "field" && !strings.Contains(f.Message, text) {
			return true
		}
	}
	return false
}

var remedies = map[callproto.Code]string{
	callproto.CodeUnauthenticated: "Get a new URL from 'alknet-head invite', and save it with 'alknet login URL'.",
	callproto.CodeForbidden:       "'alknet whoami' shows what you may do, and 'alknet ls' what you may call.",
	callproto.CodeNotFound:        "'alknet ls' lists the operations.",
	callproto.CodeTimeout:         "Allow more time with --timeout.",
	callproto.CodeTooLarge:        "'alknet cp' moves files of any size.",
}

func (a *app) printError(err error) {
	described := describe(err)
	if a.json {
		_ = a.stderr.printJSON(map[string]failure{"error": described}, false)
		return
	}
	text := described.Message
	if described.Code != "" {
		text = string(described.Code) + ": " + text
	}
	if described.addsDetails() {
		text += fmt.Sprintf("\nDetails: %.2000s", string(described.Details))
	}
	if described.Hint != "" {
		text += "\n" + described.Hint
	}
	// Later lines are indented, so a remote message cannot pass for a second error.
	_, _ = a.stderr.WriteString("alknet: " + strings.ReplaceAll(display.Block(text), "\n", "\n  ") + "\n")
}
