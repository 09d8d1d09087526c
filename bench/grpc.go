package main

import (
	"context"
	"errors"
	"net"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

// grpcSystem has no router: the caller dials the worker.
type grpcSystem struct{}

func (grpcSystem) route(job) error { return errors.ErrUnsupported }

// service is what protoc would write for two methods that carry bytes.
var service = grpc.ServiceDesc{
	ServiceName: "bench",
	Methods: []grpc.MethodDesc{{MethodName: "Echo", Handler: func(_ any, _ context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
		message := new(wrapperspb.BytesValue)
		return message, decode(message)
	}}},
	Streams: []grpc.StreamDesc{{StreamName: "Items", ServerStreams: true, Handler: func(_ any, stream grpc.ServerStream) error {
		produce("small", func(item []byte) bool { return stream.SendMsg(wrapperspb.Bytes(item)) == nil })
		return nil
	}}},
}

func grpcCredentials(j job) (credentials.TransportCredentials, error) {
	if j.Transport != "tls" {
		return insecure.NewCredentials(), nil
	}
	config, err := loadTLS(j.Dir)
	return credentials.NewTLS(config), err
}

func (grpcSystem) serve(j job, _ string) error {
	security, err := grpcCredentials(j)
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", j.Address)
	if err != nil {
		return err
	}
	s := grpc.NewServer(grpc.Creds(security))
	s.RegisterService(&service, nil)
	go func() { _ = s.Serve(listener) }()
	return nil
}

type grpcCaller struct{ *grpc.ClientConn }

func (grpcSystem) dial(j job) (caller, error) {
	security, err := grpcCredentials(j)
	if err != nil {
		return nil, err
	}
	conn, err := grpc.NewClient("passthrough:///"+j.Address, grpc.WithTransportCredentials(security), grpc.WithNoProxy())
	return grpcCaller{conn}, err
}

func (c grpcCaller) echo(_ int, payload []byte) ([]byte, error) {
	var answer wrapperspb.BytesValue
	err := c.Invoke(context.Background(), "/bench/Echo", wrapperspb.Bytes(payload), &answer)
	return answer.Value, err
}

func (c grpcCaller) stream(each func([]byte) bool) (unread, error) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	stream, err := c.NewStream(ctx, &service.Streams[0], "/bench/Items")
	if err == nil {
		err = errors.Join(stream.SendMsg(wrapperspb.Bytes(nil)), stream.CloseSend())
	}
	for err == nil {
		var item wrapperspb.BytesValue
		if err = stream.RecvMsg(&item); err == nil && !each(item.Value) {
			break
		}
	}
	return unread{}, err
}
