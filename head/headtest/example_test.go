package headtest_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/registry"
)

// A test of a worker's operations, through a real head.
func Example() {
	test := func(t testing.TB) {
		operations := registry.New()
		err := registry.Register(operations, registry.OperationSpec{Name: "/greet/hello"},
			func(ctx context.Context, _ struct{}) (string, error) { return "hello, " + registry.Caller(ctx).ID, nil })
		if err != nil {
			t.Fatal(err)
		}

		h := headtest.Start(t, head.Config{})
		h.Serve("dev1", operations)
		fmt.Println(client.Call[string](t.Context(), h.Dial(h.Admin), "/dev1/greet/hello", struct{}{}))
	}

	// An example is given no testing.T, so this one borrows a testing.B for a single run.
	testing.Benchmark(func(b *testing.B) {
		test(b)
		b.SkipNow()
	})
	// Output: hello, admin <nil>
}
