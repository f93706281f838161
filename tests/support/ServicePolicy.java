import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** A managed service's rules for new topics. */
public class ServicePolicy implements CreateTopicPolicy {
    private static final long LEAST_SEGMENT = 50 * 1024 * 1024;

    public void validate(RequestMetadata topic) {
        String segment = topic.configs().get("segment.bytes");
        if (segment != null && topic.topic().contains("fixed")) {
            throw new PolicyViolationException("segment.bytes cannot be set");
        }
        if (segment != null && Long.parseLong(segment) < LEAST_SEGMENT) {
            throw new PolicyViolationException("segment.bytes must be at least " + LEAST_SEGMENT);
        }
        if (topic.topic().contains("ticket") && topic.configs().isEmpty()) {
            throw new PolicyViolationException("ask the platform team for this topic");
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
