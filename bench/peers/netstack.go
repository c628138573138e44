// gVisor's netstack at 10.77.0.2 on a plain TAP, with discard and chargen services. Usage: netstack TAP
package main

import (
	"log"
	"net"
	"os"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/fdbased"
	"gvisor.dev/gvisor/pkg/tcpip/link/tun"
	"gvisor.dev/gvisor/pkg/tcpip/network/arp"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
)

func must(err any) {
	if err != nil {
		log.Fatal(err)
	}
}

func serve(host *stack.Stack, port uint16, move func(net.Conn, []byte) (int, error)) {
	listener, err := gonet.ListenTCP(host, tcpip.FullAddress{Port: port}, ipv4.ProtocolNumber)
	must(err)
	for {
		connection, err := listener.Accept()
		must(err)
		go func() {
			defer connection.Close()
			block := make([]byte, 128*1024)
			for {
				if _, err := move(connection, block); err != nil {
					return
				}
			}
		}()
	}
}

func main() {
	host := stack.New(stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{ipv4.NewProtocol, arp.NewProtocol},
		TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocol},
	})
	sack, tuning, cubic := tcpip.TCPSACKEnabled(true), tcpip.TCPModerateReceiveBufferOption(true), tcpip.CongestionControlOption("cubic")
	for _, option := range []tcpip.SettableTransportProtocolOption{&sack, &tuning, &cubic} {
		must(host.SetTransportProtocolOption(tcp.ProtocolNumber, option))
	}
	fd, err := tun.OpenTAP(os.Args[1])
	must(err)
	link, err := fdbased.New(&fdbased.Options{FDs: []int{fd}, MTU: 1500, EthernetHeader: true, Address: "\x02\x00\x00\x00\x00\x02"})
	must(err)
	must(host.CreateNIC(1, link))
	address := tcpip.AddressWithPrefix{Address: "\x0a\x4d\x00\x02", PrefixLen: 24}
	must(host.AddProtocolAddress(1, tcpip.ProtocolAddress{Protocol: ipv4.ProtocolNumber, AddressWithPrefix: address}, stack.AddressProperties{}))
	host.SetRouteTable([]tcpip.Route{{Destination: header.IPv4EmptySubnet, NIC: 1}})
	go serve(host, 9, net.Conn.Read)
	serve(host, 19, net.Conn.Write)
}
