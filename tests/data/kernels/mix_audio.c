// Two channels of 16 bits, mixed with saturation.
// fill: bytes bytes bytes
#include <stdint.h>

__attribute__((noinline))
void mix_audio(int16_t *restrict y, const int16_t *restrict p, const int16_t *restrict q, int gain, long n) {
    for (long i = 0; i < n; i++) {
        int v = p[i] + (q[i] * gain >> 8);
        y[i] = v > 32767 ? 32767 : v < -32768 ? -32768 : v;
    }
}

long run(void *a, void *b, void *c, long n) {
    mix_audio(a, b, c, 200, n);
    return 0;
}
