package example;

import java.util.List;
import java.util.Map;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.http.HttpStatus;
import org.springframework.security.core.annotation.AuthenticationPrincipal;
import org.springframework.security.oauth2.jwt.Jwt;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;
import org.springframework.web.server.ResponseStatusException;

/** A resource server with Spring's own checks of a token, which reads roles where Keycloak puts them. */
@SpringBootApplication
@RestController
public class Api {
  public static void main(String[] args) {
    SpringApplication.run(Api.class, args);
  }

  @GetMapping("/write")
  Object write(@AuthenticationPrincipal Jwt token) {
    if (token.getClaims().get("resource_access") instanceof Map<?, ?> clients
        && clients.get("api") instanceof Map<?, ?> api
        && api.get("roles") instanceof List<?> roles
        && roles.contains("write")) {
      return Map.of("writer", token.getClaimAsString("preferred_username"));
    }
    throw new ResponseStatusException(HttpStatus.FORBIDDEN);
  }
}
