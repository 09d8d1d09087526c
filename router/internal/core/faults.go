package core

import (
	"errors"
	"fmt"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/registry"
)

var shuttingDown = retryable(callproto.CodeUnavailable, "the head is shutting down: try again shortly")

func refuse(code callproto.Code, format string, args ...any) *wire.Fault {
	return &wire.Fault{Code: string(code), Message: fmt.Sprintf(format, args...)}
}

func retryable(code callproto.Code, format string, args ...any) *wire.Fault {
	fault := refuse(code, format, args...)
	fault.Retryable = true
	return fault
}

// faultOf returns the wire form of any error.
func faultOf(err error) *wire.Fault {
	e := callproto.AsError(err)
	return &wire.Fault{Code: string(e.Code), Message: e.Message, Retryable: e.Retryable, Details: e.Details}
}

// codedFault is faultOf for an error that has a code of its own. It reports false
// for any other, such as a broken connection's.
func codedFault(err error) (*wire.Fault, bool) {
	if _, coded := errors.AsType[*callproto.Error](err); coded {
		return faultOf(err), true
	}
	fault := wire.FaultOf(err)
	return fault, fault != nil
}

// badInput describes what a role's validate has returned.
func badInput(what string, err error) *wire.Fault {
	if noVerdict, ok := codedFault(err); ok {
		return noVerdict
	}
	return faultOf(discovery.InvalidInput(what, err))
}

func faultSize(fault *wire.Fault) int {
	if fault == nil {
		return 0
	}
	return len(fault.Code) + len(fault.Message) + len(fault.Details)
}

// repeatable reports whether it is safe to run the call again. It reads only
// what is fixed before the call is dispatched, so it needs no lock.
func (c *call) repeatable() bool {
	if c.operation == nil {
		return true
	}
	spec := &c.operation.spec
	return !spec.SideEffects && (spec.Type == registry.Query || spec.Type == registry.Subscription)
}

// cutOff describes an end that the worker did not choose.
func (c *call) cutOff(code callproto.Code, what string) *wire.Fault {
	fault := refuse(code, "%s during the call of %s", what, c.grant.text)
	fault.Retryable = c.repeatable()
	return c.mayHaveRun(fault)
}

// mayHaveRun adds to a new fault that a mutation's outcome is unknown.
func (c *call) mayHaveRun(fault *wire.Fault) *wire.Fault {
	if !c.repeatable() {
		fault.Message += "; its outcome is unknown: check whether it ran before you repeat it"
		fault.Retryable, fault.Details = false, []byte(wire.UnknownOutcome)
	}
	return fault
}

// hasRun adds to a new fault that a mutation has run, and only its answer is lost.
func (c *call) hasRun(fault *wire.Fault) *wire.Fault {
	if !c.repeatable() {
		fault.Message += "; the call ran, and only its answer is lost"
		fault.Retryable, fault.Details = false, []byte(wire.UnknownOutcome)
	}
	return fault
}

// noRoomForAnswer describes an answer that cannot be kept for its caller.
func (c *call) noRoomForAnswer(lack shortage, size int) *wire.Fault {
	fault := retryable(callproto.CodeSlowConsumer, "too much output of %s was left unread: read faster, or have fewer calls in flight", c.grant.text)
	if lack == shareIsUsed {
		fault = c.payer.account.overShare(size)
	}
	if c.untyped() && c.state != waiting { // a subscription after all
		return fault
	}
	return c.hasRun(fault)
}
