//go:build !linux

package workercli

func hide([]string) error { return nil }

func keepDescriptorsFromCommands() {}
