// Sends requests through the classes of a generated client: java RoundTrip URL
// Each line of the input is a JSON array of a route and a body, and each of the output an answer.

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.MapperFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import org.openapitools.client.ApiClient;
import org.openapitools.client.api.DefaultApi;
import org.openapitools.client.model.Batch;
import org.openapitools.client.model.CountQuery;
import org.openapitools.client.model.ItemsQuery;
import org.openapitools.client.model.ListQuery;
import org.openapitools.client.model.Query;

public class RoundTrip {
    static Object call(DefaultApi api, ObjectMapper json, String route, JsonNode body)
            throws Exception {
        return switch (route) {
            case "/v1/search" -> api.search(json.treeToValue(body, Query.class));
            case "/v1/search/batch" -> api.searchBatch(json.treeToValue(body, Batch.class));
            case "/v1/count" -> api.count(json.treeToValue(body, CountQuery.class));
            case "/v1/list" -> api.callList(json.treeToValue(body, ListQuery.class));
            case "/v1/items" -> api.getItems(json.treeToValue(body, ItemsQuery.class));
            case "/v1/items/a" -> api.getItem("a", null);
            case "/v1/status" -> api.getStatus();
            case "/v1/rejects" -> api.getRejects(null);
            default -> throw new IllegalArgumentException(route);
        };
    }

    public static void main(String[] arguments) throws Exception {
        var client = new ApiClient();
        client.updateBaseUri(arguments[0]);
        var api = new DefaultApi(client);
        ObjectMapper json = client.getObjectMapper();
        // No answer holds an Id, but these bodies do, and 17 must not also be read as "17".
        json.setConfig(
            json.getDeserializationConfig().without(MapperFeature.ALLOW_COERCION_OF_SCALARS));
        for (String line; (line = IO.readln()) != null;) {
            JsonNode request = json.readTree(line);
            Object answer = call(api, json, request.get(0).asText(), request.get(1));
            IO.println(json.writeValueAsString(answer));
        }
    }
}
