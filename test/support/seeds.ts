/** How many seeds a long simulation takes: few at a desk, and all of them in CI. */
export const seedCount = (few, all) => (process.env.CI ? all : few);
