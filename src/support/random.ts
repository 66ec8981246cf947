/** A small seeded generator: a Weyl sequence through an integer mixer. */
export class Random {
  private state: number;

  constructor(seed: number) {
    const words = new Int32Array(Float64Array.of(seed).buffer);
    this.state = mix(words[0] ^ mix(words[1]));
  }

  int32(): number {
    this.state = (this.state + 0x9e3779b9) | 0;
    return mix(this.state);
  }

  /** From 0 up to, but not including, 1. */
  fraction(): number {
    return (this.int32() >>> 0) / 2 ** 32;
  }

  below(bound: number): number {
    return Math.floor(this.fraction() * bound);
  }
}

function mix(word: number): number {
  word = Math.imul(word ^ (word >>> 16), 0x21f0aaad);
  word = Math.imul(word ^ (word >>> 15), 0x735a2d97);
  return word ^ (word >>> 15);
}
