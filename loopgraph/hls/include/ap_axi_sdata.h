// One transfer of AXI4-Stream with its side channels. A channel that is switched off keeps one bit here.
#ifndef CPMOD_AP_AXI_SDATA_H
#define CPMOD_AP_AXI_SDATA_H
#pragma clang system_header
#include <ap_int.h>
#include <hls_stream.h>

enum {
  AXIS_DISABLE_ALL = 0, AXIS_ENABLE_DATA = 1, AXIS_ENABLE_DEST = 2, AXIS_ENABLE_ID = 4, AXIS_ENABLE_KEEP = 8,
  AXIS_ENABLE_LAST = 16, AXIS_ENABLE_STRB = 32, AXIS_ENABLE_USER = 64, AXIS_ENABLE_ALL = 127
};

#define CPMOD_CHANNEL(name, ...)                              \
  __VA_ARGS__ name;                                           \
  __VA_ARGS__ get_##name() const { return name; }             \
  void set_##name(const __VA_ARGS__ &value) { name = value; }

namespace hls {
template <class T, int User = 0, int Id = 0, int Dest = 0, int Enabled = AXIS_ENABLE_ALL, bool Strict = true>
struct axis {
  CPMOD_CHANNEL(data, T)
  CPMOD_CHANNEL(keep, ap_uint<sizeof(T)>)
  CPMOD_CHANNEL(strb, ap_uint<sizeof(T)>)
  CPMOD_CHANNEL(user, ap_uint<cpmod::larger(User, 1)>)
  CPMOD_CHANNEL(last, ap_uint<1>)
  CPMOD_CHANNEL(id, ap_uint<cpmod::larger(Id, 1)>)
  CPMOD_CHANNEL(dest, ap_uint<cpmod::larger(Dest, 1)>)
};
template <class T, int Enabled = AXIS_ENABLE_DATA, bool Strict = true> using axis_data = axis<T, 0, 0, 0, Enabled, Strict>;
template <int User, int Enabled = AXIS_ENABLE_USER, bool Strict = true> using axis_user = axis<bool, User, 0, 0, Enabled, Strict>;
}  // namespace hls

template <int W, int User = 0, int Id = 0, int Dest = 0, int Enabled = AXIS_ENABLE_ALL, bool Strict = true>
using ap_axis = hls::axis<ap_int<W>, User, Id, Dest, Enabled, Strict>;
template <int W, int User = 0, int Id = 0, int Dest = 0, int Enabled = AXIS_ENABLE_ALL, bool Strict = true>
using ap_axiu = hls::axis<ap_uint<W>, User, Id, Dest, Enabled, Strict>;
#endif
