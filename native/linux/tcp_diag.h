#pragma once

// Queries the TCP sockets of a network namespace, with sock_diag(7).

#include <cstdint>
#include <string>

#include "descriptor.h"

namespace tapkit {

// One endpoint of a connection. The address has 4 or 16 bytes.
struct TcpEnd {
  std::string address;
  uint16_t port;
};

// How many of the bytes written to a socket its peer has acknowledged. A SYN and a FIN each count as one byte.
struct SendQueue {
  uint64_t acknowledged = 0;
  uint32_t unacknowledged = 0;
  // Whether the program has closed or shut down the socket, so that the last unacknowledged byte is the FIN.
  bool closed = false;
};

// Opens a socket for ReadSendQueue. It queries this thread's namespace, even after it is passed to another process.
Descriptor OpenTcpDiag();

// Whether the kernel supports sock_diag for TCP, which is a build option.
bool HasTcpDiag(int diag);

// Reads the send queue of a connection on the link numbered `device`. Returns -ENOENT if there is no such connection.
int ReadSendQueue(int diag, int device, const TcpEnd& local, const TcpEnd& remote, SendQueue* queue);

}  // namespace tapkit
