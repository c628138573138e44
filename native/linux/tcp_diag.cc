#include "tcp_diag.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
// The kernel's headers must come after the C library's, so that they skip the definitions that both contain.
#include <linux/inet_diag.h>
#include <linux/sock_diag.h>

#include "netlink.h"

namespace tapkit {

// The offset of tcpi_bytes_acked in the kernel's struct tcp_info. glibc's version of the struct ends before that field.
constexpr size_t kBytesAckedOffset = 120;

static inet_diag_req_v2 Question(uint8_t family) {
  inet_diag_req_v2 question{};
  question.sdiag_family = family;
  question.sdiag_protocol = IPPROTO_TCP;
  return question;
}

Descriptor OpenTcpDiag() { return Descriptor(socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_SOCK_DIAG)); }

bool HasTcpDiag(int diag) {
  // Probe with a dump whose state mask is empty. It matches no socket, so it is cheap.
  return diag >= 0 && Request(SOCK_DIAG_BY_FAMILY, NLM_F_DUMP, Question(AF_INET)).Through(diag).Send() == 0;
}

int ReadSendQueue(int diag, int device, const TcpEnd& local, const TcpEnd& remote, SendQueue* queue) {
  if (diag < 0) return -EBADF;
  inet_diag_req_v2 question = Question(local.address.size() == 4 ? AF_INET : AF_INET6);
  question.idiag_ext = 1 << (INET_DIAG_INFO - 1);
  inet_diag_sockid& id = question.id;
  id.idiag_sport = htons(local.port);
  id.idiag_dport = htons(remote.port);
  local.address.copy(reinterpret_cast<char*>(id.idiag_src), sizeof id.idiag_src);
  remote.address.copy(reinterpret_cast<char*>(id.idiag_dst), sizeof id.idiag_dst);
  id.idiag_if = device;
  id.idiag_cookie[0] = id.idiag_cookie[1] = INET_DIAG_NOCOOKIE;
  bool found = false;
  const int error = Request(SOCK_DIAG_BY_FAMILY, 0, question).Through(diag).Send([&](std::string_view payload) {
    const auto answer = ValueOf<inet_diag_msg>(payload);
    const int state = answer.idiag_state;
    // If no connection matches, the kernel describes the listener on that port instead.
    found = state != TCP_LISTEN && state != TCP_SYN_SENT && state != TCP_SYN_RECV;
    const std::string_view info = Attribute(AttributesOf<inet_diag_msg>(payload), INET_DIAG_INFO);
    if (info.size() > kBytesAckedOffset) queue->acknowledged = ValueOf<uint64_t>(info.substr(kBytesAckedOffset));
    queue->unacknowledged = answer.idiag_wqueue;
    queue->closed = state == TCP_FIN_WAIT1 || state == TCP_CLOSING || state == TCP_LAST_ACK;
  });
  return error ? error : found ? 0 : -ENOENT;
}

}  // namespace tapkit
