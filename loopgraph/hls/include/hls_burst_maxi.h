// An AXI master with explicit bursts. Each of its five channels is a FIFO; the bus's latency is not counted.
#ifndef CPMOD_HLS_BURST_MAXI_H
#define CPMOD_HLS_BURST_MAXI_H
#pragma clang system_header
#include <hls_stream.h>

namespace hls {
template <class T> class burst_maxi {
  struct request { std::size_t offset; unsigned length; };
  struct channels { stream<T> read, write; stream<request> read_request, write_request; stream<bool> response; } *bus;

 public:
  burst_maxi(T *memory) : bus(reinterpret_cast<channels *>(memory)) {}
  CPMOD_INLINE void read_request(std::size_t offset, unsigned length) { bus->read_request.write({offset, length}); }
  CPMOD_INLINE T read() { return bus->read.read(); }
  CPMOD_INLINE void write_request(std::size_t offset, unsigned length) { bus->write_request.write({offset, length}); }
  CPMOD_INLINE void write(const T &value, unsigned long long byte_enable = -1) { bus->write.write(value); }

  // A narrower element is one access too, wherever it lies in the bus's words.
  template <class E> CPMOD_INLINE void read_request_unaligned(std::size_t byte, unsigned length) { read_request(byte, length); }
  template <class E> CPMOD_INLINE void write_request_unaligned(std::size_t byte, unsigned length) { write_request(byte, length); }
  template <class E> CPMOD_INLINE E read() { return reinterpret_cast<stream<E> &>(bus->read).read(); }
  template <class E> CPMOD_INLINE void write(const std::remove_cv_t<E> &value) { reinterpret_cast<stream<E> &>(bus->write).write(value); }
  CPMOD_INLINE void write_response() { bus->response.read(); }
};
}  // namespace hls
#endif
