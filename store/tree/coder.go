package tree

import "encoding/binary"

// coder writes or reads a record, so that one function per type states its layout for both.
// A record that ends early reads as zeros from there, which lets a later release add fields.
type coder struct {
	buf     []byte
	reading bool
	bad     bool
}

type integer interface {
	~int | ~int64 | ~uint8 | ~uint32 | ~uint64
}

func num[T integer](c *coder, v *T) {
	switch {
	case !c.reading:
		c.buf = binary.AppendUvarint(c.buf, uint64(*v))
	case len(c.buf) > 0:
		u, n := binary.Uvarint(c.buf)
		if n <= 0 {
			c.bad, c.buf = true, nil
			return
		}
		*v, c.buf = T(u), c.buf[n:]
	}
}

// sortable is a number in a key, which must sort as its value does.
func sortable[T ~int64 | ~uint64](c *coder, v *T) {
	var b [8]byte
	binary.BigEndian.PutUint64(b[:], uint64(*v))
	c.fixed(b[:])
	*v = T(binary.BigEndian.Uint64(b[:]))
}

func (c *coder) flag(v *bool) {
	var n uint8
	if *v {
		n = 1
	}
	if num(c, &n); c.reading {
		*v = n != 0
	}
}

func (c *coder) take(n int) (b []byte) {
	if n < 0 || n > len(c.buf) {
		c.bad, c.buf = true, nil
		return nil
	}
	b, c.buf = c.buf[:n], c.buf[n:]
	return b
}

func (c *coder) fixed(b []byte) {
	switch {
	case !c.reading:
		c.buf = append(c.buf, b...)
	case len(c.buf) > 0:
		copy(b, c.take(len(b)))
	}
}

func text[T ~string | ~[]byte](c *coder, v *T) {
	n := len(*v)
	if num(c, &n); !c.reading {
		c.buf = append(c.buf, *v...)
	} else if n != 0 {
		*v = T(string(c.take(n)))
	}
}

// tail is text that ends a key, and so needs no length.
func tail[T ~string](c *coder, v *T) {
	if c.reading {
		*v = T(c.take(len(c.buf)))
	} else {
		c.buf = append(c.buf, *v...)
	}
}

func list[T any](c *coder, v *[]T, each func(*coder, *T)) {
	n := len(*v)
	if num(c, &n); c.reading && n != 0 {
		if n < 0 || n > len(c.buf) {
			c.bad, c.buf = true, nil
			return
		}
		*v = make([]T, n)
	}
	for i := range *v {
		each(c, &(*v)[i])
	}
}
