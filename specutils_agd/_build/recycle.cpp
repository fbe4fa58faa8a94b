// Pythran takes every array from malloc, and a trial fit makes a dozen small ones. On Linux the
// build links the kernels' own calls to the functions below, which keep freed blocks for the same
// thread to use again. They stay ordinary blocks of the C library, so any `free` can take them.
#include <malloc.h>

#include <cstdlib>
#include <cstring>

extern "C" void *__real_malloc(size_t), *__real_calloc(size_t, size_t), __real_free(void *);

namespace {

constexpr size_t LINE = 64;  // bytes in the smallest block, and every block's alignment
constexpr int SIZES = 11;    // each twice the last
constexpr int DEPTH = 32;    // blocks of each size, so a thread keeps about 4 MB at most
constexpr size_t LARGEST = LINE << (SIZES - 1);

struct Shelves {
  void *blocks[SIZES][DEPTH];
  int count[SIZES];
  int depth = DEPTH;

  ~Shelves() {
    for (int size = 0; size < SIZES; ++size)
      while (count[size] > 0) __real_free(blocks[size][--count[size]]);
    *static_cast<volatile int *>(&depth) = 0;  // in case an array outlives its thread's shelves
  }
};
thread_local Shelves shelves;

int floor_log2(size_t n) { return 63 - __builtin_clzll(n); }

}  // namespace

extern "C" void *__wrap_malloc(size_t bytes) {
  if (bytes > LARGEST) return __real_malloc(bytes);
  const int size = bytes <= LINE ? 0 : floor_log2((bytes - 1) / LINE) + 1;
  Shelves &own = shelves;
  if (own.count[size] > 0) return own.blocks[size][--own.count[size]];
  return aligned_alloc(LINE, LINE << size);
}

extern "C" void *__wrap_calloc(size_t count, size_t each) {
  if (each == 0 || count > LARGEST / each) return __real_calloc(count, each);
  void *block = __wrap_malloc(count * each);
  return block ? memset(block, 0, count * each) : block;
}

extern "C" void __wrap_free(void *block) {
  const size_t bytes = malloc_usable_size(block);
  if (bytes < LINE || bytes >= 2 * LARGEST) return __real_free(block);
  const int size = floor_log2(bytes / LINE);
  Shelves &own = shelves;
  if (own.count[size] >= own.depth) return __real_free(block);
  own.blocks[size][own.count[size]++] = block;
}
