enum Level {
  Low = 1,
}

export const low = async () => Level.Low;
