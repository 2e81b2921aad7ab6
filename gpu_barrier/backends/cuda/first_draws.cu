// This kernel returns each path's first block of random words and its first four normals, for the self-test.

extern "C" __global__ void first_draws(
    u64 seed, u64 first_path, unsigned paths, unsigned* seen_words, real* seen_normals) {
  EACH_PATH(index, paths) {
    const uint4 block = words(seed, first_path + index, 0);
    const unsigned four_words[4] = {block.x, block.y, block.z, block.w};
    real draws[4];
    draw<4>(seed, first_path + index, 0, draws);
#pragma unroll
    for (int i = 0; i < 4; ++i) {
      seen_words[i * paths + index] = four_words[i];
      seen_normals[i * paths + index] = draws[i];
    }
  }
}
