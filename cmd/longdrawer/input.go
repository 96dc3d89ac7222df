package main

import (
	"context"
	"io"
	"os"
)

// maxInput is far more than a token or a key takes.
const maxInput = 64 << 10

func readStdin() ([]byte, error) { return io.ReadAll(io.LimitReader(os.Stdin, maxInput)) }

// interruptibly gives up on Ctrl-C, which a read of standard input does not notice. The read ends with the process.
func interruptibly(ctx context.Context, read func() ([]byte, error)) ([]byte, error) {
	type input struct {
		raw []byte
		err error
	}
	typed := make(chan input, 1)
	go func() { raw, err := read(); typed <- input{raw, err} }()
	select {
	case in := <-typed:
		return in.raw, in.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
