"""The own plant of a sample recording: a cart that is a little unlike its model, and shows both states."""


class Cart:
    position, speed = 0.5, 0.0

    def measure(self):
        return self.position, self.position, self.speed

    def apply(self, u):
        self.position += 0.5 * self.speed + 0.1 * u[1]
        self.speed = 0.79 * self.speed + u[0]
