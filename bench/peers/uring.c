// The fastest C that we know: poll, then one io_uring call for a batch of reads and one for its writes.
#include <linux/fs.h>
#include <linux/io_uring.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "tap.h"

// As in tapkit. Batches of 32 are a quarter slower without offloads.
#define MOST 128
// IORING_SETUP_SUBMIT_ALL, _COOP_TASKRUN, _SINGLE_ISSUER and _DEFER_TASKRUN, as in the addon.
#define SETUP_FLAGS (1 << 7 | 1 << 8 | 1 << 12 | 1 << 13)

static struct io_uring_params params = {.flags = SETUP_FLAGS};
static int ring;
static char *rings;
static struct io_uring_sqe *requests;
static char frames[MOST][FRAME_SIZE] __attribute__((aligned(4096)));
static int lengths[MOST];

static unsigned *word(unsigned offset) { return (unsigned *)(rings + offset); }

static void *map(size_t size, off_t offset) {
  void *address = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, ring, offset);
  must(address == MAP_FAILED ? -1 : 0, "mmap");
  return address;
}

static void open_ring(void) {
  ring = must(syscall(__NR_io_uring_setup, MOST, &params), "io_uring_setup");
  rings = map(params.sq_off.array + params.sq_entries * sizeof(unsigned), IORING_OFF_SQ_RING);
  requests = map(params.sq_entries * sizeof *requests, IORING_OFF_SQES);
  for (unsigned index = 0; index < params.sq_entries; index++) word(params.sq_off.array)[index] = index;
}

static void queue(int opcode, int fd, int slot, int length) {
  requests[(*word(params.sq_off.tail))++ % MOST] = (struct io_uring_sqe){
      .opcode = opcode, .fd = fd, .addr = (uintptr_t)frames[slot], .len = length, .rw_flags = RWF_NOWAIT,
      .user_data = slot};
}

static void run(int count) {
  must(syscall(__NR_io_uring_enter, ring, count, count, IORING_ENTER_GETEVENTS, NULL, 0), "io_uring_enter");
  const struct io_uring_cqe *completions = (void *)(rings + params.cq_off.cqes);
  for (unsigned *head = word(params.cq_off.head); *head != *word(params.cq_off.tail); ++*head) {
    const struct io_uring_cqe *completion = &completions[*head & (params.cq_entries - 1)];
    lengths[completion->user_data] = completion->res;
  }
}

int main(int argc, char **argv) {
  struct pollfd taps[2];
  int wanted[2] = {2, 2};
  open_ring();
  open_taps(argc, argv, taps);
  while (wait_for_frames(taps)) {
    for (int side = 0; side < 2; side++) {
      if (!(taps[side].revents & POLLIN)) continue;
      for (int slot = 0; slot < wanted[side]; slot++) queue(IORING_OP_READ, taps[side].fd, slot, FRAME_SIZE);
      run(wanted[side]);
      int count = 0;
      for (int slot = 0; slot < wanted[side]; slot++) {
        if (lengths[slot] <= 0) continue;
        queue(IORING_OP_WRITE, taps[!side].fd, slot, lengths[slot]);
        count++;
      }
      if (count > 0) run(count);
      const int next = count == wanted[side] ? count * 2 : count + 1;
      wanted[side] = next < MOST ? next : MOST;
    }
  }
}
