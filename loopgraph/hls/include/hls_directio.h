// A scalar port with a handshake, which is scheduled like a FIFO.
#ifndef CPMOD_HLS_DIRECTIO_H
#define CPMOD_HLS_DIRECTIO_H
#pragma clang system_header
#include <hls_stream.h>

namespace hls {
template <class T> struct directio : stream<T> {
  using stream<T>::stream;
  CPMOD_INLINE bool valid() const { return !this->empty(); }
  CPMOD_INLINE bool ready() const { return !this->full(); }
};
template <class T> using ap_hs = directio<T>;
template <class T> using ap_vld = directio<T>;
template <class T> using ap_ack = directio<T>;
template <class T> using ap_none = directio<T>;
}  // namespace hls
#endif
