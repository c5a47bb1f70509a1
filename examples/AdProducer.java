// Activates two ads, changes the bid of one and withdraws the other, with Kafka's own client.
//
//     java -cp 'FOLDER-WITH-KAFKAS-JARS/*' AdProducer.java BROKERS TOPIC
//
// They suit a daemon with --dim 2.

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.time.Duration;
import java.time.Instant;
import java.util.Base64;
import java.util.Map;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.Producer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.clients.producer.RecordMetadata;
import org.apache.kafka.common.serialization.StringSerializer;

public class AdProducer {
    // Java's buffers are big-endian unless told otherwise.
    static String encode(float[] vector) {
        ByteBuffer bytes = ByteBuffer.allocate(4 * vector.length).order(ByteOrder.LITTLE_ENDIAN);
        bytes.asFloatBuffer().put(vector);
        return Base64.getEncoder().encodeToString(bytes.array());
    }

    static String activation(float... vector) {
        return """
            {"vector":"%s","expires_at":"%s","metadata":{"country":["de"],"bid":1.0}}"""
            .formatted(encode(vector), Instant.now().plus(Duration.ofDays(7)));
    }

    // The key is the id, which keeps an ad's events in order.
    static void send(Producer<String, String> producer, String topic, String id, String event)
            throws Exception {
        RecordMetadata sent = producer.send(new ProducerRecord<>(topic, id, event)).get();
        System.out.println(id + ": partition " + sent.partition() + ", offset " + sent.offset());
    }

    public static void main(String[] arguments) throws Exception {
        Map<String, Object> settings = Map.of("bootstrap.servers", arguments[0]);
        String topic = arguments[1];
        try (var producer =
                new KafkaProducer<>(settings, new StringSerializer(), new StringSerializer())) {
            send(producer, topic, "ad-1", activation(0.8f, 0.6f));
            send(producer, topic, "ad-2", activation(0.6f, 0.8f));
            send(producer, topic, "ad-1", "{\"op\":\"update\",\"metadata\":{\"bid\":2.5}}");
            send(producer, topic, "ad-2", null); // a tombstone
        }
    }
}
