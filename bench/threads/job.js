export const next = (number) => number + 1;
