//go:build !linux

package main

import (
	"context"
	"errors"
)

func runOnLongLink(context.Context, job) (figures, error) { return nil, errors.ErrUnsupported }
func playLongLink(job) (figures, error)                   { return nil, errors.ErrUnsupported }
