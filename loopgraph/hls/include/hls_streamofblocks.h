// A block is an array, and a lock on it is a token that passes through a FIFO.
#ifndef CPMOD_HLS_STREAMOFBLOCKS_H
#define CPMOD_HLS_STREAMOFBLOCKS_H
#pragma clang system_header
#include <hls_stream.h>

namespace hls {
template <class Block, unsigned Depth = 2> struct stream_of_blocks {
  Block block;
  stream<bool> filled, emptied;
  CPMOD_INLINE bool empty() const { return filled.empty(); }
  CPMOD_INLINE bool full() const { return emptied.empty(); }
};

template <class Block, bool Writes> class block_lock {
  Block &block;
  stream<bool> &release;

 public:
  template <unsigned Depth>
  CPMOD_INLINE block_lock(stream_of_blocks<Block, Depth> &from) : block(from.block), release(Writes ? from.filled : from.emptied) {
    (Writes ? from.emptied : from.filled).read();
  }
  CPMOD_INLINE ~block_lock() { release.write(true); }
  CPMOD_INLINE operator Block &() { return block; }
};
template <class Block> using read_lock = block_lock<Block, false>;
template <class Block> using write_lock = block_lock<Block, true>;
}  // namespace hls
#endif
