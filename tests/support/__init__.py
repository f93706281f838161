"""What the tests share: brokers and small inputs."""
