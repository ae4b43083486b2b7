// The FNV-1a hash.
// fill: bytes bytes bytes
#include <stdint.h>

__attribute__((noinline))
uint64_t fnv(const uint8_t *restrict text, long n) {
    uint64_t hash = 14695981039346656037u;
    for (long i = 0; i < n; i++) hash = (hash ^ text[i]) * 1099511628211u;
    return hash;
}

long run(void *a, void *b, void *c, long n) {
    return fnv(a, n);
}
