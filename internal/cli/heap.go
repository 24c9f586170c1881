package cli

import "runtime"

// HeapFloor keeps the garbage collector from running until the heap has grown
// by about this many bytes, and holds until release is called. With only a few
// megabytes live, Go would otherwise collect hundreds of times a second. The
// block is never touched, so it takes no memory itself.
func HeapFloor(bytes int) (release func()) {
	block := make([]byte, bytes)
	return func() { runtime.KeepAlive(block) }
}
