#pragma once

// Asks a network namespace about its TCP sockets (sock_diag(7)).

#include <cstdint>
#include <string>

#include "descriptor.h"

namespace tapkit {

// One end of a connection. The address has 4 or 16 bytes.
struct TcpEnd {
  std::string address;
  uint16_t port;
};

// What a socket has done with the data that was written to it. A SYN and a FIN each count as one byte.
struct SendQueue {
  uint64_t acknowledged = 0;
  uint32_t unacknowledged = 0;
  // The program has closed or shut down the socket, so the last unacknowledged byte is the FIN.
  bool closed = false;
};

// A socket for ReadSendQueue, in this thread's namespace. It keeps that namespace wherever it is passed.
Descriptor OpenTcpDiag();

// Whether the kernel answers questions about TCP, which is a build option.
bool HasTcpDiag(int diag);

// `device` is the index of the link that the connection uses. Gives -ENOENT if there is no such connection.
int ReadSendQueue(int diag, int device, const TcpEnd& local, const TcpEnd& remote, SendQueue* queue);

}  // namespace tapkit
