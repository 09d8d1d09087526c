# Sets GOFLAGS for a run with an empty Go cache, of which compiling is nearly half.
# Tests that start the go command inherit it, so every build shares one cache.

GOFLAGS=$(go env GOFLAGS)
export GOFLAGS GOGC=400

# compile FLAGS PATTERN... applies to those packages, in place of any earlier line.
# None gets debug information, and the compiler collects no garbage below 256 MB.
compile() {
  local flags="-dwarf=false -d=gcstart=256 $1" pattern
  for pattern in "${@:2}"; do
    GOFLAGS+=" '-gcflags=$pattern=$flags'"
  done
}

# Inlining is a third of the compiler's work. It stays on only where tests spend
# their time, or count allocations. Unsafe pointers are checked in our own code.
compile '-d=checkptr=0 -l' all
compile '-d=checkptr=0' std github.com/{go-json-experiment,quic-go,coder}/... golang.org/x/crypto/...
compile '-d=checkptr=0 -l' {net/http,crypto/tls,crypto/x509,go,text,html,debug}/...

ours=github.com/alknet-go/alknet
compile '-l' $ours/...
compile '' $ours/{acl,callproto,client,registry,internal,router/internal/core,transport}/...

# These only compute, and the race detector slows them many times over. A package that
# guards a map or shared data with atomics or sync.Once would cause false reports here.
compile '-race=false' crypto/ecdh crypto/internal/fips140/{edwards25519,mlkem,sha3,bigmod}/... regexp
