package content

import "github.com/PlakarKorp/go-cdc-chunkers/chunkers/fastcdc"

// Chunk boundaries are a permanent contract: those of the library's fastcdc-v1.0.0 at these sizes.
const (
	minChunk    = 128 << 10
	normalChunk = 256 << 10

	strictMask = 0x9249249249249240 // 20 bits, before normalChunk
	looseMask  = 0x8888888888888888 // 16 bits, after it
)

// cut returns the length of the chunk that starts data, or 0 if that depends on what follows data.
//
// The library's own loop is reachable only through a reader that copies a whole MaxChunk ahead, which would make
// a small edit read four chunks. Note that a boundary depends on the byte just after it.
func cut(data []byte) int {
	data = data[:min(len(data), MaxChunk)]
	if len(data) <= minChunk {
		return 0
	}
	normal := min(len(data), normalChunk)
	i, sum := roll(data[minChunk:normal], 0, strictMask)
	if i >= 0 {
		return minChunk + i
	}
	if i, _ = roll(data[normal:], sum, looseMask); i >= 0 {
		return normal + i
	}
	if len(data) == MaxChunk {
		return MaxChunk
	}
	return 0
}

// roll feeds data to the gear hash, and returns the index of the first byte that clears mask, or -1.
func roll(data []byte, sum, mask uint64) (int, uint64) {
	gear, i := &fastcdc.G, 0
	// Each sum waits for the one before, so most of the way is gone in steps of two bytes that wait only once.
	for ; i+4 <= len(data); i += 4 {
		b := (*[4]byte)(data[i : i+4 : i+4])
		g0, g2 := gear[b[0]], gear[b[2]]
		half := sum<<2 + (g0<<1 + gear[b[1]])
		whole := half<<2 + (g2<<1 + gear[b[3]])
		if (sum<<1+g0)&mask == 0 || half&mask == 0 || (half<<1+g2)&mask == 0 || whole&mask == 0 {
			break
		}
		sum = whole
	}
	for ; i < len(data); i++ {
		if sum = sum<<1 + gear[data[i]]; sum&mask == 0 {
			return i, sum
		}
	}
	return -1, sum
}
