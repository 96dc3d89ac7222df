package depot

import (
	"testing"
	"time"

	"longdrawer/store/id"
)

func TestJitterSpreadsMachinesOverASecond(t *testing.T) {
	var tenths [10]int
	for i := range 200 {
		m := id.Machine{byte(i)}
		delay := jitter(m, id.Hash{1})
		if delay != jitter(m, id.Hash{1}) || delay == jitter(m, id.Hash{2}) {
			t.Fatal("the delay must follow from both the machine and the blob")
		}
		tenths[delay/(time.Second/10)]++
	}
	for i, machines := range tenths {
		if machines < 5 {
			t.Errorf("%d of 200 machines start in tenth %d", machines, i)
		}
	}
}
