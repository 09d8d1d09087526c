//go:build unix

package workspace

func (*Root) checkSpelling(string) error { return nil }
