package cli

// startWatchdog does nothing on Windows: the worker ends a killed caller's job
// when its wait is over.
func (a *app) startWatchdog(_, _ string) (dismiss func()) { return func() {} }
