#include "sysctls.h"

#include <dirent.h>
#include <fcntl.h>

#include <memory>

#include "../../linux/descriptor.h"

namespace tapkit {

static std::string FolderOf(const std::string& group, const std::string& link_name) {
  return "/proc/sys/net/ipv6/" + group + "/" + link_name + "/";
}

static std::vector<std::string> NamesIn(const std::string& path) {
  std::vector<std::string> names;
  const std::unique_ptr<DIR, int (*)(DIR*)> folder(opendir(path.c_str()), closedir);
  while (const dirent* entry = folder ? readdir(folder.get()) : nullptr) names.push_back(entry->d_name);
  return names;
}

// Returns the file's contents, or an empty string if the file cannot be read.
static std::string Read(const std::string& path) {
  const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  char text[128];
  const ssize_t size = read(file.get(), text, sizeof text);
  return std::string(text, size < 0 ? 0 : size);
}

Ipv6Sysctls::Ipv6Sysctls(const std::string& link_name) {
  for (const std::string group : {"conf", "neigh"}) {
    const std::string folder = FolderOf(group, link_name);
    for (const std::string& name : NamesIn(folder)) {
      // These two duplicate their "_ms" counterparts in coarser units, and Linux logs a warning when either is used.
      if (name == "base_reachable_time" || name == "retrans_time") continue;
      if (std::string value = Read(folder + name); !value.empty()) settings_.push_back({group, name, value});
    }
  }
}

void Ipv6Sysctls::Restore(const Setting& setting, const std::string& link_name) {
  const std::string path = FolderOf(setting.group, link_name) + setting.name;
  if (Read(path) == setting.value) return;
  const Descriptor file(open(path.c_str(), O_WRONLY | O_CLOEXEC));
  // A failure is ignored, because the device is closing and there is no caller to report to.
  [[maybe_unused]] const ssize_t written = write(file.get(), setting.value.data(), setting.value.size());
}

void Ipv6Sysctls::RestoreMtu(const std::string& link_name) const {
  for (const Setting& setting : settings_) {
    if (setting.name == "mtu") Restore(setting, link_name);
  }
}

void Ipv6Sysctls::RestoreAll(const std::string& link_name) const {
  for (const Setting& setting : settings_) Restore(setting, link_name);
}

}  // namespace tapkit
