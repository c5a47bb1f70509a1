// Asks for the ads that are worth most, and then sends a batch, with a generated client.
//
//     java -cp CLASS-PATH-OF-THE-CLIENT AdSearch.java URL
//
// "Generate a client" in docs/http.md makes that client. The queries suit the ads of AdProducer.

import java.math.BigDecimal;
import java.util.List;
import java.util.Map;
import org.openapitools.client.ApiClient;
import org.openapitools.client.ApiException;
import org.openapitools.client.api.DefaultApi;
import org.openapitools.client.model.Batch;
import org.openapitools.client.model.BatchResponse;
import org.openapitools.client.model.Id;
import org.openapitools.client.model.Query;
import org.openapitools.client.model.Result;
import org.openapitools.client.model.Vector;

public class AdSearch {
    static void print(String heading, List<Result> results) {
        IO.println(heading);
        for (Result result : results) {
            IO.println("  %.2f %s".formatted(result.getScore(), result.getId()));
        }
    }

    public static void main(String[] arguments) throws ApiException {
        var client = new ApiClient();
        client.updateBaseUri(arguments[0]);
        var shelflife = new DefaultApi(client);
        var viewer = new Vector(List.of(new BigDecimal("0.6"), new BigDecimal("0.8")));

        // A filter, a context and a formula's parameters are plain maps.
        Query auction = new Query()
            .vector(viewer)
            .k(2)
            .filter(Map.of("country", "de", "bid", Map.of("$gte", 1)))
            .rank("similarity * min(bid, $cap)")
            .params(Map.of("cap", 3));
        print("Worth most:", shelflife.search(auction).getResults());

        // A query by an id that is gone fails alone, and the rest of its batch is answered.
        Batch batch = new Batch()
            .addQueriesItem(new Query().vector(viewer).k(1))
            .addQueriesItem(new Query().id(new Id("ad-2")));
        for (BatchResponse response : shelflife.searchBatch(batch).getResponses()) {
            if (response.getError() == null) {
                print("Nearest:", response.getResults());
            } else {
                IO.println("Failed: " + response.getError().getCode());
            }
        }
    }
}
