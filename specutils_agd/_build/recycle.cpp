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
constexpr size_t LARGEST = LINE << (SIZES - 1);
constexpr long KEPT = 4 << 20;  // the most bytes that a thread keeps

// A free block holds the address of the next on its shelf.
struct Shelves {
  void *top[SIZES];
  long room;
};
thread_local Shelves shelves;

// Apart from the shelves, so that using those needs no test for a first time.
struct Keeper {
  Keeper() { shelves.room = KEPT; }
  ~Keeper() {
    for (void *&top : shelves.top)
      while (void *block = top) {
        top = *static_cast<void **>(block);
        __real_free(block);
      }
    *static_cast<volatile long *>(&shelves.room) = 0;  // in case an array outlives its thread
  }
};

[[gnu::noinline]] void *fresh_block(int size) {
  thread_local Keeper keeper;
  return aligned_alloc(LINE, LINE << size);
}

int floor_log2(size_t n) { return 63 - __builtin_clzll(n); }

}  // namespace

extern "C" void *__wrap_malloc(size_t bytes) {
  if (bytes > LARGEST) return __real_malloc(bytes);
  const int size = floor_log2((bytes - (bytes > 0)) / LINE * 2 + 1);
  Shelves &own = shelves;
  void *block = own.top[size];
  if (!block) return fresh_block(size);
  own.top[size] = *static_cast<void **>(block);
  own.room += LINE << size;
  return block;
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
  if (own.room < long(LINE << size)) return __real_free(block);
  own.room -= LINE << size;
  *static_cast<void **>(block) = own.top[size];
  own.top[size] = block;
}
