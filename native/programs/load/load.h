#pragma once

#include "../program.h"

namespace tapkit {

// Monotonic time in microseconds.
double Now();

// Returns a connected IPv4 socket, on which no call blocks for longer than five seconds.
int Connect(int type, int protocol, const char* address, uint16_t port);

// Returns a bound IPv4 socket, which also listens if it is a TCP socket.
int Listen(int type, const char* address, uint16_t port);

// Each of the following tasks prints its result as JSON. `time` is the task's duration in milliseconds.

// Serves discard and chargen over TCP, until it is killed.
void Serve();

// Sends one TCP stream to a discard service, or receives one from a chargen service.
void Stream(const char* address, bool sending, uint32_t time);

// Sends 64-byte frames from the first host's card to the second's, as fast as one core can.
void Blast(const char* device, uint32_t time);

// Times ICMP echoes, one at a time. ping(8) is too coarse for this, because it rounds each time to a microsecond.
void RoundTrips(const char* address, uint32_t time, uint32_t pause_microseconds);

// Echoes TCP and UDP for the four tasks below, until it is killed. Those tasks print their `rate` per second.
void ServeEchoes(const char* address);

// Opens one connection at a time, echoes a byte, and closes it.
void ShortConnections(const char* address, uint32_t time);

// Echoes one byte at a time on one connection.
void TcpEchoes(const char* address, uint32_t time);

// Echoes datagrams of 1,400 bytes, with 32 in flight.
void UdpEchoes(const char* address, uint32_t time);

// Opens `count` connections, echoes a byte on each, and keeps them open until stdin ends.
void HoldConnections(const char* address, uint32_t count);

}  // namespace tapkit
