#include <fcntl.h>
#include <linux/nsfs.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/mount.h>

#include <cstdio>
#include <cstring>

#include "../../linux/portable.h"
#include "guest.h"

namespace tapkit {
namespace {

// The exit statuses that env(1) uses.
enum Status { kFailed = 125, kCannotRun = 126, kNotFound = 127 };

constexpr char kResolvConf[] = "/etc/resolv.conf";
// A directory that is known to exist. File systems are mounted on it temporarily, so that no file is created on disk.
constexpr char kStage[] = "/dev/net";

void Complain(const char* action, int error) { fprintf(stderr, "tapkit: Cannot %s: %s\n", action, strerror(-error)); }

// Joins the network namespace. If that is not permitted, it first joins the user namespace that owns it.
int Join(int name_space) {
  if (setns(name_space, CLONE_NEWNET) == 0) return 0;
  if (errno != EPERM) return -errno;
  const Descriptor owner(ioctl(name_space, NS_GET_USERNS));
  if (owner.error()) return owner.error();
  return setns(owner.get(), CLONE_NEWUSER) < 0 ? -errno : Check(setns(name_space, CLONE_NEWNET));
}

// Makes mounts propagate one way: the host machine's mounts still appear here, and ours do not appear there.
int KeepMountsToOurselves() { return Check(mount(nullptr, "/", nullptr, MS_REC | MS_SLAVE, nullptr)); }

// Bind-mounts `source` over `target`. If `target` is a symbolic link, the mount goes over the link itself, because the
// file that it points to may be missing or may be replaced.
int BindMount(const char* target, const char* source) {
  const Descriptor place(open(target, O_PATH | O_NOFOLLOW | O_CLOEXEC));
  if (place.error()) return place.error();
  char path[32];
  snprintf(path, sizeof path, "/proc/self/fd/%d", place.get());
  return Check(mount(source, path, nullptr, MS_BIND, nullptr));
}

int MountResolvConf(const char* text) {
  if (mount("tapkit", kStage, "tmpfs", MS_NOSUID | MS_NODEV | MS_NOEXEC, "size=1m") < 0) return -errno;
  const std::string file = std::string(kStage) + "/resolv.conf";
  const mode_t mask = umask(0);
  int error = WriteFile(file.c_str(), text);
  umask(mask);
  if (!error) error = BindMount(kResolvConf, file.c_str());
  // Hide systemd-resolved's socket, through which the C library would query the host machine's resolver directly.
  if (!error) BindMount("/run/systemd/resolve/io.systemd.Resolve", file.c_str());
  umount2(kStage, MNT_DETACH);
  return error;
}

// Mounts the proxy's directory, or else an empty one, over nscd's. Through the real nscd, the C library would resolve
// names on the host machine's network, where the gateway does not see the queries.
void ReplaceNscd(const char* stand_in) {
  constexpr char kFolder[] = "/var/run/nscd";
  if (mount(stand_in, kFolder, nullptr, MS_BIND, nullptr) < 0) mount("tapkit", kFolder, "tmpfs", MS_RDONLY, nullptr);
}

// Makes /sys list this namespace's network devices. sysfs shows the devices of the namespace that mounted it, so it
// must be mounted again. A container may forbid that, and /sys then stays as it is.
void MountDeviceLists() {
  constexpr unsigned long kFlags = MS_NOSUID | MS_NODEV | MS_NOEXEC;
  if (mount("sysfs", kStage, "sysfs", kFlags, nullptr) < 0 &&
      mount("sysfs", kStage, "sysfs", kFlags | MS_RDONLY, nullptr) < 0) {
    return;
  }
  for (const std::string folder : {"/class/net", "/devices/virtual/net"}) {
    BindMount(("/sys" + folder).c_str(), (kStage + folder).c_str());
  }
  umount2(kStage, MNT_DETACH);
}

bool IsSameFile(int fd, const std::string& path) {
  struct stat a, b;
  return StatusOf(fd, &a) == 0 && StatusOf(path.c_str(), &b) == 0 && a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

bool Holds(const char* path, const std::string& text) {
  const Descriptor file(open(path, O_RDONLY | O_CLOEXEC));
  std::string found(text.size() + 1, '\0');
  return read(file.get(), found.data(), found.size()) == static_cast<ssize_t>(text.size()) && found.find(text) == 0;
}

}  // namespace

int Enter(char** arguments) {
  const int name_space = NumberIn(arguments[0]);
  if (int error = Join(name_space)) return Complain("enter the network namespace", error), kFailed;
  close(name_space);
  int error = Check(unshare(CLONE_NEWNS));
  if (!error) error = KeepMountsToOurselves();
  if (!error) {
    MountDeviceLists();
    ReplaceNscd(arguments[2]);
    error = MountResolvConf(arguments[1]);
  }
  // This is only a warning. The network still works, and so does DNS if the policy allows a server that the host
  // machine's resolv.conf lists.
  if (error) Complain("give the command its own /etc/resolv.conf", error);
  execvp(arguments[3], arguments + 4);
  error = -errno;
  Complain((std::string("run ") + arguments[3]).c_str(), error);
  return error == -ENOENT ? kNotFound : kCannotRun;
}

int MountAgain(char** arguments) {
  const int name_space = NumberIn(arguments[0]);
  const std::string spaces = std::string("/proc/") + arguments[2] + "/ns/";
  const Descriptor mounts(open((spaces + "mnt").c_str(), O_RDONLY | O_CLOEXEC));
  // Check the process first. The command may have exited and its pid been reused, or it may not have its own mount
  // namespace yet.
  if (!IsSameFile(name_space, spaces + "net") || IsSameFile(mounts.get(), "/proc/self/ns/mnt")) return kFailed;
  if (Join(name_space) || setns(mounts.get(), CLONE_NEWNS) < 0 || KeepMountsToOurselves()) return kFailed;
  return Holds(kResolvConf, arguments[1]) || MountResolvConf(arguments[1]) == 0 ? 0 : kFailed;
}

}  // namespace tapkit
