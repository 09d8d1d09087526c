package api

// The operations on a worker's TCP ports.
const (
	OpConnect = "/net/connect" // ConnectInput and bytes -> Connected, then bytes
	OpPorts   = "/net/ports"   // Done -> PortsOutput
)

// ScopeConnect is what they require.
const ScopeConnect = "net:connect"

// The error codes of a connection.
const (
	CodeConnectionRefused = "CONNECTION_REFUSED" // nothing listens there
	CodeConnectFailed     = "CONNECT_FAILED"     // the host is unknown, out of reach or silent
	CodeConnectionLost    = "CONNECTION_LOST"    // it broke after it was made
)

// ConnectInput names a port as the worker sees it.
type ConnectInput struct {
	Host string `json:"host,omitempty" jsonschema:"A name or an IP address. By default, the worker's loopback, by IPv4 or else IPv6"`
	Port int    `json:"port" jsonschema:"The TCP port"`
}

// Connected is the first answer of OpConnect. All that follow are bytes, and an
// empty one says that the other end has finished sending.
type Connected struct {
	Address string `json:"address" jsonschema:"The address and port that were reached"`
}

// PortsOutput lists what is listening, by port and then by address.
type PortsOutput struct {
	Ports []Listener `json:"ports"`
}

// Listener is a listening TCP socket.
type Listener struct {
	Port    int    `json:"port"`
	Address string `json:"address" jsonschema:"The address that it is bound to; 0.0.0.0 or :: for all"`
	Process string `json:"process,omitempty" jsonschema:"The program's name, where the worker can tell"`
}
