#include "guest_queues.h"

#include "../../linux/tcp_diag.h"
#include "../arguments.h"

namespace tapkit {

static TcpEnd EndFrom(Arguments& arguments) {
  const Span<uint8_t> bytes = arguments.Bytes();
  const uint16_t port = arguments.Integer();
  if (!arguments.Require(bytes.size == 4 || bytes.size == 16, "expected 4 or 16 address bytes")) return {};
  return {std::string(reinterpret_cast<const char*>(bytes.data), bytes.size), port};
}

static Napi::Value GetSendQueue(const Napi::CallbackInfo& info) {
  Arguments arguments(info);
  const int diag = arguments.Integer();
  const int device = arguments.Integer();
  const TcpEnd local = EndFrom(arguments);
  const TcpEnd remote = EndFrom(arguments);
  if (!arguments) return {};
  SendQueue queue;
  if (int error = ReadSendQueue(diag, device, local, remote, &queue)) return Result(info, error);
  Napi::Object result = Napi::Object::New(info.Env());
  result["acknowledged"] = static_cast<double>(queue.acknowledged);
  result["unacknowledged"] = queue.unacknowledged;
  result["closed"] = queue.closed;
  return result;
}

void ExportGuestQueues(Napi::Env env, Napi::Object exports) {
  exports["getSendQueue"] = Napi::Function::New<GetSendQueue>(env);
}

}  // namespace tapkit
