// hls::stream. The reader knows an access to a FIFO by the name of the function that makes it.
#ifndef CPMOD_FIFO_H
#define CPMOD_FIFO_H
#pragma clang system_header
#include <cpmod_bits.h>

namespace hls {

template <class T, int Depth = 0> class stream;

template <class T> class stream<T, 0> {
  using word = cpmod::bits<CHAR_BIT * sizeof(T)>;
  volatile word slot;  // stands for both ends and for the state, so that its address tells one FIFO from another

  CPMOD_INLINE word fifo_read() { return slot; }
  CPMOD_INLINE void fifo_write(const word &bits) { slot = bits; }
  CPMOD_INLINE unsigned char fifo_state() const { return *reinterpret_cast<const volatile unsigned char *>(&slot); }

 public:
  using value_type = T;
  stream() = default;
  CPMOD_INLINE stream(const char *) {}
  stream(const stream &) = delete;
  stream &operator=(const stream &) = delete;

  CPMOD_INLINE bool empty() const { return fifo_state() & 1; }
  CPMOD_INLINE bool full() const { return fifo_state() & 2; }
  CPMOD_INLINE unsigned size() const { return fifo_state(); }
  CPMOD_INLINE unsigned capacity() const { return fifo_state(); }
  CPMOD_INLINE void set_name(const char *) {}

  CPMOD_INLINE void read(T &value) {
    word bits = fifo_read();
    __builtin_memcpy(static_cast<void *>(&value), &bits, sizeof(T));
  }
  CPMOD_INLINE T read() {
    T value;
    read(value);
    return value;
  }
  CPMOD_INLINE void write(const T &value) {
    word bits = 0;
    __builtin_memcpy(&bits, &value, sizeof(T));
    fifo_write(bits);
  }
  CPMOD_INLINE bool read_nb(T &value) { return !empty() && (read(value), true); }
  CPMOD_INLINE bool write_nb(const T &value) { return !full() && (write(value), true); }
  CPMOD_INLINE void operator>>(T &value) { read(value); }
  CPMOD_INLINE void operator<<(const T &value) { write(value); }
};

// A schedule assumes that no access blocks, so the depth does not matter to it.
template <class T, int Depth> class stream : public stream<T, 0> {
 public:
  using stream<T, 0>::stream;
};

}  // namespace hls
#endif
