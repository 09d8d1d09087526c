package gateway

import "github.com/alknet-go/alknet/callproto"

// CodeWrongMethod is the code of an HTTP request whose path takes another method.
const CodeWrongMethod callproto.Code = "METHOD_NOT_ALLOWED"
